interfaces:
  lo: # the last two networks contain the RPs, and are shorter than spine1's
    address: [10.0.0.2/32, 2001:db8::2/128, 10.255.0.5/29, 2001:db8:ff::5/125]
  "eth*":
bgp:
  as: 65002
  router-id: 10.0.0.2
  neighbors:
    - {interface: eth1, as: 65011}
    - {interface: eth2, as: 65012}
    - {interface: eth3, as: 65013}
    - {interface: eth4, as: 65014}
groups:
  - {range: 239.1.0.0/16, mode: bidir, rp: 10.255.0.2}
  - {range: ff05::/16, mode: bidir, rp: 2001:db8:ff::2}
