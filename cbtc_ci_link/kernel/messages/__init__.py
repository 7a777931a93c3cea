"""The application's packets: both profiles as tables, and one codec that reads those tables."""
