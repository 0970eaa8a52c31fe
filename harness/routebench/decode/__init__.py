"""`routebench decode`: the routing packets of a capture, through routerd's own codecs.

frames.py   pcap and pcapng files, frame by frame
links.py    link layers and GRE, down to an IP packet
capture.py  IP, its fragments, extension headers and tunnels, down to a routing packet
command.py  a line of text or JSON for each packet
"""
