"""Pasting a sweep's job lines into a job, as a reader does who follows their comment."""

import re
import tomllib


def pasted(lines, job):
    tomllib.loads(lines)
    place = lines.splitlines()[0]
    if place == "# Paste this at the end of the job.":
        return job + lines
    if found := re.fullmatch(r"# Paste this over all that begins with `(\w+)`\.", place):
        return re.sub(rf"(?m)(^{found[1]}\b.*\n?)+", lambda _: lines, job)
    table, *old = re.search(r"\[(\w+)\](?:, paste this over what sets (.*))?\.", place).groups("")
    start = re.search(rf"(?m)^\[ *{table} *\].*\n", job).end()
    rest = job[start:]
    for key in re.findall(r"\w+", old[0].replace(" and ", " ")):
        rest = re.sub(rf"(?m)^{key} =.*\n", "", rest, count=1)
    return job[:start] + lines + rest
