vrfs:
  red:
    interfaces:
      red: {address: [10.255.0.2/32, 2001:db8:ff::2/128]} # the VRF's loopback
      eth1: {address: [10.0.12.2/24, 2001:db8:12::2/64]} # to r1
      eth3: {address: [10.2.0.1/24, 2001:db8:2::1/64]} # to red-member
    bgp: &bgp
      as: 65002
      neighbors:
        - {address: 10.0.12.1, as: 65001}
        - {address: 2001:db8:12::1, as: 65001}
    groups: &groups
      - {range: 239.0.0.0/8, mode: bidir, rp: 10.255.0.2}
      - {range: 238.0.0.0/8, mode: sparse, rp: 10.255.0.2}
      - {range: ff15::/16, mode: bidir, rp: 2001:db8:ff::2}
      - {range: ff18::/16, mode: sparse, rp: 2001:db8:ff::2}
    sparse: {spt-switch: never} # so that every packet comes in a Register
  blue:
    interfaces:
      blue: {address: [10.255.0.2/32, 2001:db8:ff::2/128]} # the VRF's loopback
      eth2: {address: [10.0.12.2/24, 2001:db8:12::2/64]} # to r1
      eth4: {address: [10.2.0.1/24, 2001:db8:2::1/64]} # to blue-member
    bgp: *bgp
    groups: *groups
    sparse: {spt-switch: never}
