"""driveagent-train: data sets, fitting, evaluation and reports."""
