"""Each section of the page: which figures and tables it shows, and their captions."""
