"""The last step of reading a sheet: matching it to links, and then importing it or listing the differences."""
