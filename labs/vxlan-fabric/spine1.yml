interfaces:
  lo: # the last two networks contain the RPs, and are longer than spine2's
    address: [10.0.0.1/32, 2001:db8::1/128, 10.255.0.1/30, 2001:db8:ff::1/126]
  "eth*":
bgp:
  as: 65001
  router-id: 10.0.0.1
  neighbors:
    - {interface: eth1, as: 65011}
    - {interface: eth2, as: 65012}
    - {interface: eth3, as: 65013}
    - {interface: eth4, as: 65014}
groups:
  - {range: 239.1.0.0/16, mode: bidir, rp: 10.255.0.2}
  - {range: ff05::/16, mode: bidir, rp: 2001:db8:ff::2}
