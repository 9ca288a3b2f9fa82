"""The further assumptions, each one public class in a file of the same name.

The command line makes each file's flag from its name, its docstring's first line and its fields.
"""
