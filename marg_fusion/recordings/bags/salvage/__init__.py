"""What is readable in a bag that was never closed, or was damaged later.

rosbags starts from the index at a file's end, which a power loss leaves unwritten. Each `scan`
here walks the file from its start, and yields each topic before that topic's first message.
"""
