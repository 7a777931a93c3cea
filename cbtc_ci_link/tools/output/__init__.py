"""What several tools write: workbooks and JUnit reports."""
