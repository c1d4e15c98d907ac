"""The record parsers that ship with tapeio, a folder for each family."""
