"""What runs on a site: the daemon and its monitor."""
