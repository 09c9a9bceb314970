name: anycast-rp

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
    r3: {image: phloem, binds: ["r3.yml:/etc/phloem/phloem.yml:ro"]}
    r4: {image: phloem, binds: ["r4.yml:/etc/phloem/phloem.yml:ro"]}
    h1:
      image: phloem-host
      exec:
        - ip address add 10.1.0.10/24 dev eth1
        - ip route add default via 10.1.0.1
        - ip -6 address add 2001:db8:1::10/64 dev eth1
        - ip -6 route add default via 2001:db8:1::1
    h2:
      image: phloem-host
      exec:
        - ip address add 10.2.0.10/24 dev eth1
        - ip route add default via 10.2.0.1
        - ip -6 address add 2001:db8:2::10/64 dev eth1
        - ip -6 route add default via 2001:db8:2::1
    h4:
      image: phloem-host
      exec:
        - ip address add 10.4.0.10/24 dev eth1
        - ip route add default via 10.4.0.1
        - ip -6 address add 2001:db8:4::10/64 dev eth1
        - ip -6 route add default via 2001:db8:4::1

  links:
    - endpoints: ["r1:eth2", "r2:eth1"]
    - endpoints: ["r1:eth3", "r3:eth1"]
    - endpoints: ["r2:eth3", "r3:eth2"]
    - endpoints: ["r2:eth4", "r4:eth2"]
    - endpoints: ["r3:eth4", "r4:eth3"]
    - endpoints: ["r1:eth1", "h1:eth1"]
    - endpoints: ["r2:eth2", "h2:eth1"]
    - endpoints: ["r4:eth4", "h4:eth1"]
