name: access

topology:
  defaults:
    kind: linux
    network-mode: none
    image-pull-policy: Never
    privileged: false
    cap-add: [NET_ADMIN, SYS_ADMIN]
    # A container starts with IPv6 disabled, and a router in it cannot set a sysctl.
    sysctls:
      net.ipv6.conf.all.disable_ipv6: 0
      net.ipv6.conf.all.forwarding: 1

  nodes:
    r1: {image: phloem, binds: ["r1.yml:/etc/phloem/phloem.yml:ro"]}
    r2: {image: phloem, binds: ["r2.yml:/etc/phloem/phloem.yml:ro"]}
    switch:
      image: phloem-host
      exec:
        - ip link add br0 type bridge mcast_snooping 0
        - ip link set br0 up
        - ip link set eth1 master br0
        - ip link set eth2 master br0
        - ip link set eth3 master br0
    feed:
      image: phloem-host
      exec:
        - ip address add 10.1.0.10/24 dev eth1
        - ip route add default via 10.1.0.1
        - ip -6 address add 2001:db8:1::10/64 dev eth1
        - ip -6 route add default via 2001:db8:1::1
    tv1:
      image: phloem-host
      exec:
        - ip address add 10.2.0.11/24 dev eth1
        - ip route add default via 10.2.0.1
        - ip -6 address add 2001:db8:2::11/64 dev eth1
        - ip -6 route add default via 2001:db8:2::1
    tv2:
      image: phloem-host
      exec:
        - ip address add 10.2.0.12/24 dev eth1
        - ip route add default via 10.2.0.1
        - ip -6 address add 2001:db8:2::12/64 dev eth1
        - ip -6 route add default via 2001:db8:2::1

  links:
    - endpoints: ["r1:eth1", "r2:eth1"]
    - endpoints: ["r1:eth2", "feed:eth1"]
    - endpoints: ["r2:eth2", "switch:eth1"]
    - endpoints: ["tv1:eth1", "switch:eth2"]
    - endpoints: ["tv2:eth1", "switch:eth3"]
