"""The application packets of both profiles: the standards' tables, and one codec that reads them. No I/O, no clock."""
