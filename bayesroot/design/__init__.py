"""The loop: study, placement, stopping, evaluation and storage."""
