name: interop6-6

topology:
  defaults:
    kind: linux
    network-mode: none
    image-pull-policy: Never
    privileged: false
    cap-add: [NET_ADMIN, SYS_ADMIN]
    # A container starts with IPv6 disabled, and a router in it cannot set a sysctl.
    sysctls: {net.ipv6.conf.all.disable_ipv6: 0, net.ipv6.conf.all.forwarding: 1}

  nodes:
    rp: {image: phloem, binds: ["rp.yml:/etc/phloem/phloem.yml:ro"]}
    middle: {image: phloem, binds: ["middle.yml:/etc/phloem/phloem.yml:ro"]}
    dr: {image: phloem-frr, binds: ["dr.conf:/etc/frr/frr.conf:ro"]}
    source:
      image: phloem-host
      exec:
        - ip -6 address add 2001:db8:4::10/64 dev eth1
        - ip -6 route add default via 2001:db8:4::1
    at-dr:
      image: phloem-host
      exec:
        - ip -6 address add 2001:db8:3::10/64 dev eth1
        - ip -6 route add default via 2001:db8:3::1
    at-middle:
      image: phloem-host
      exec:
        - ip -6 address add 2001:db8:2::10/64 dev eth1
        - ip -6 route add default via 2001:db8:2::1
    at-rp:
      image: phloem-host
      exec:
        - ip -6 address add 2001:db8:1::10/64 dev eth1
        - ip -6 route add default via 2001:db8:1::1

  links:
    - {endpoints: ["dr:eth2", "source:eth1"], mtu: 1500}
    - type: veth
      mtu: 1500
      endpoints:
        - {node: dr, interface: eth1, mac: "02:00:00:00:00:03"} # fe80::ff:fe00:3
        - {node: middle, interface: eth2, mac: "02:00:00:00:00:02"} # fe80::ff:fe00:2
    - type: veth
      mtu: 1500
      endpoints:
        - {node: middle, interface: eth1, mac: "02:00:00:00:00:02"} # fe80::ff:fe00:2
        - {node: rp, interface: eth2, mac: "02:00:00:00:00:01"} # fe80::ff:fe00:1
    - {endpoints: ["dr:eth3", "at-dr:eth1"], mtu: 1500}
    - {endpoints: ["middle:eth3", "at-middle:eth1"], mtu: 1500}
    - {endpoints: ["rp:eth3", "at-rp:eth1"], mtu: 1500}
