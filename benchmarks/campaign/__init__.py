"""Random scenarios, and the properties that the filter must keep in each: docs/campaign.md."""
