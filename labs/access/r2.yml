interfaces:
  eth1: {address: [10.0.12.2/24, 2001:db8:0:12::2/64]} # to r1
  eth2: # to the viewers
    address: [10.2.0.1/24, 2001:db8:2::1/64]
    passive: true
    # The long interval is only for the check: a leave that waited for its queries would take 20s.
    igmp: &viewers {immediate-leave: true, max-groups: 2, last-member-query-interval: 10s}
    mld: *viewers
routes:
  - {prefix: 10.0.0.0/8, via: 10.0.12.1}
  - {prefix: 2001:db8::/32, via: 2001:db8:0:12::1}
groups:
  - {range: 239.0.0.0/8, mode: bidir, rp: 10.255.0.1}
  - {range: ff05::/16, mode: bidir, rp: 2001:db8:ff::1}
