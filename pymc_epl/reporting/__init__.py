"""The HTML report: what was found, the sentences that say it, and the page."""
