"""Collections in a folder on this machine.

`storage` holds the files and the database, `indexes` the caches over them, and `follower` what a
process needs to keep up with a writer in another. The modules here join them into backends.
"""
