"""The meshdofs command: arguments and printing."""
