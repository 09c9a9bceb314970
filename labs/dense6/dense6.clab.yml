name: dense6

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
    r1: {image: phloem, binds: ["r1.yml:/etc/phloem/phloem.yml:ro"]}
    r2: {image: phloem, binds: ["r2.yml:/etc/phloem/phloem.yml:ro"]}
    r3: {image: phloem, binds: ["r3.yml:/etc/phloem/phloem.yml:ro"]}
    r4: {image: phloem, binds: ["r4.yml:/etc/phloem/phloem.yml:ro"]}
    r5: {image: phloem, binds: ["r5.yml:/etc/phloem/phloem.yml:ro"]}
    lan:
      image: phloem-host
      exec:
        - ip link add br0 type bridge mcast_snooping 0
        - ip link set br0 up
        - ip link set eth1 master br0
        - ip link set eth2 master br0
        - ip link set eth3 master br0
    source:
      image: phloem-host
      exec:
        - ip -6 address add 2001:db8:1::10/64 dev eth1
        - ip -6 route add default via 2001:db8:1::1
    h4:
      image: phloem-host
      exec:
        - ip -6 address add 2001:db8:4::10/64 dev eth1
        - ip -6 route add default via 2001:db8:4::1
    h5:
      image: phloem-host
      exec:
        - ip -6 address add 2001:db8:5::10/64 dev eth1
        - ip -6 route add default via 2001:db8:5::1

  links:
    - endpoints: ["r1:eth1", "r2:eth1"]
    - endpoints: ["r1:eth2", "r3:eth1"]
    - endpoints: ["r1:eth3", "r5:eth1"]
    - endpoints: ["r1:eth4", "source:eth1"]
    - endpoints: ["r2:eth2", "lan:eth1"]
    - endpoints: ["r3:eth2", "lan:eth2"]
    - endpoints: ["r4:eth1", "lan:eth3"]
    - endpoints: ["r4:eth2", "h4:eth1"]
    - endpoints: ["r5:eth2", "h5:eth1"]
