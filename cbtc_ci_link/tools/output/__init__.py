"""What several tools write: files, workbooks and reports."""
