def sample_records():
    return [
        b'{"id": 1, "text": "BREAKING: U.S. dam &amp; #fair https://x.example", "retweets": 7}',
        b'{"id": "a", "source": "s", "created_at": "2021-07-05T08:22:51+02:00", "vector": [1, 2.5]}',
        b'{"keywords": ["a"], "weight": 1e9, "url": "u", "deleted": false}',
    ]
