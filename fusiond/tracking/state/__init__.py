"""What an area carries from window to window, and how that is stored."""

VERSION = 4
