"""The part of each recording that the user wants: its nodes, and its windows or events."""
