"""What the tests show, in plain words."""
