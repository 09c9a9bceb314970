interfaces:
  lo: {address: [10.255.0.1/32, 2001:db8:ff::1/128]} # the RP
  eth1: {address: [10.1.0.1/24, 2001:db8:1::1/64]} # to the feed
  eth2: # the LAN
    address: [192.168.1.1/24, 2001:db8:2::1/64]
    igmp: {last-member-query-interval: 100ms}
    mld: {last-member-query-interval: 100ms}
routes: # without these it would not take the containers' packets
  - {prefix: 172.16.0.0/12, via: 192.168.1.10}
  - {prefix: fd00::/16, via: 2001:db8:2::10}
groups:
  - {range: 239.0.0.0/8, mode: bidir, rp: 10.255.0.1}
  - {range: ff05::/16, mode: bidir, rp: 2001:db8:ff::1}
