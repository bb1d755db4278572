"""One module a format.

Each has `locate(survey)`, which says where the samples lie. Some have `inspect(survey)`, which is
called once the pages have their samples.
"""
