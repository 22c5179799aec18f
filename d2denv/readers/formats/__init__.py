"""The formats of files: text, workbooks and files of named arrays."""
