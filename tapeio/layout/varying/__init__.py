"""Decoding in bulk the records whose fields have no fixed offsets, or that are of several kinds.

plan        turns the user's construct into steps
walk        takes many records through those steps at once, and notes where each field lies
cells       lays what a walk has met out as the columns of a table
skipping    finds the size of one record, where records lie back to back
"""
