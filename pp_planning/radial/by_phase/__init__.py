"""Planning on the phases themselves, with OpenDSS as the evaluator."""
