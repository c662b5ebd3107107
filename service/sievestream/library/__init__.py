"""The coordinator and one worker in one process, for `Summarizer` and `summarize`."""
