"""Print each message that `subscribe` yields as a line of JSON.

Usage: subscriber.py ENDPOINT [cues]
"""

import sys

from streamstage import subscribe
from streamstage.messages import encode

for message in subscribe(sys.argv[1], **dict.fromkeys(sys.argv[2:], True)):
    print(encode(message).decode(), flush=True)
