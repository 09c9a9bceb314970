name: vrf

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
    r1:
      image: phloem
      binds: ["r1.yml:/etc/phloem/phloem.yml:ro"]
      exec: &vrfs
        - ip link add red type vrf table 10
        - ip link add blue type vrf table 20
        - ip link set eth1 master red
        - ip link set eth3 master red
        - ip link set eth2 master blue
        - ip link set eth4 master blue
    r2:
      image: phloem
      binds: ["r2.yml:/etc/phloem/phloem.yml:ro"]
      exec: *vrfs
    red-source:
      image: phloem-host
      exec:
        - ip address add 10.1.0.10/24 dev eth1
        - ip route add default via 10.1.0.1
        - ip -6 address add 2001:db8:1::10/64 dev eth1
        - ip -6 route add default via 2001:db8:1::1
    red-member:
      image: phloem-host
      exec:
        - ip address add 10.2.0.10/24 dev eth1
        - ip route add default via 10.2.0.1
        - ip -6 address add 2001:db8:2::10/64 dev eth1
        - ip -6 route add default via 2001:db8:2::1
    blue-source:
      image: phloem-host
      exec:
        - ip address add 10.1.0.10/24 dev eth1
        - ip route add default via 10.1.0.1
        - ip -6 address add 2001:db8:1::10/64 dev eth1
        - ip -6 route add default via 2001:db8:1::1
    blue-member:
      image: phloem-host
      exec:
        - ip address add 10.2.0.10/24 dev eth1
        - ip route add default via 10.2.0.1
        - ip -6 address add 2001:db8:2::10/64 dev eth1
        - ip -6 route add default via 2001:db8:2::1

  links:
    - endpoints: ["r1:eth1", "r2:eth1"]
    - endpoints: ["r1:eth2", "r2:eth2"]
    - endpoints: ["r1:eth3", "red-source:eth1"]
    - endpoints: ["r1:eth4", "blue-source:eth1"]
    - endpoints: ["r2:eth3", "red-member:eth1"]
    - endpoints: ["r2:eth4", "blue-member:eth1"]
