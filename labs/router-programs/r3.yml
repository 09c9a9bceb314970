interfaces:
  eth1: {address: [10.0.23.3/24, 2001:db8:23::3/64]}
  eth2: # where its programs send and join, beside h3
    igmp: {last-member-query-interval: 100ms}
    mld: {last-member-query-interval: 100ms}
routes:
  - {prefix: 0.0.0.0/0, via: 10.0.23.2}
  - {prefix: "::/0", via: 2001:db8:23::2}
groups:
  - {range: 239.0.0.0/8, mode: bidir, rp: 10.255.0.2}
  - {range: 238.0.0.0/8, mode: sparse, rp: 10.255.0.2}
  - {range: ff05::/16, mode: bidir, rp: 2001:db8:ff::2}
  - {range: ff08::/16, mode: sparse, rp: 2001:db8:ff::2}
