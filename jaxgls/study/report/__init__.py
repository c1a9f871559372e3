"""From a study's result tables to statistics, figures and a page."""
