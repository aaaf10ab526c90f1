"""`driveagent-train reliability`: how a fleet's drives fail, and what prediction is worth."""
