"""What every strategy is built on: its base class, its trials and its proposals."""
