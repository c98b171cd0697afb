"""What to say of a run that ended early, whether it probed, downloaded or uploaded."""

BY_THE_USER = {
    "max_time": "The time limit ended the run early. Raise --max-time.",
    "max_bytes": "The byte limit ended the run early. Raise --max-bytes.",
    "interrupted": "The run was interrupted. Let it finish for a full result.",
}
