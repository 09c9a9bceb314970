name: static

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
    a:
      image: phloem-host
      exec:
        - ip address add 10.1.0.10/24 dev eth1
        - ip route add default via 10.1.0.1
        - ip -6 address add 2001:db8:1::10/64 dev eth1
        - ip -6 route add default via 2001:db8:1::1
    b:
      image: phloem-host
      exec:
        - ip address add 10.2.0.10/24 dev eth1
        - ip route add default via 10.2.0.1
        - ip -6 address add 2001:db8:2::10/64 dev eth1
        - ip -6 route add default via 2001:db8:2::1
    c:
      image: phloem-host
      exec:
        - ip address add 10.3.0.10/24 dev eth1
        - ip route add default via 10.3.0.1
        - ip -6 address add 2001:db8:3::10/64 dev eth1
        - ip -6 route add default via 2001:db8:3::1

  links:
    - endpoints: ["r1:eth1", "a:eth1"]
    - endpoints: ["r1:eth2", "b:eth1"]
    - endpoints: ["r1:eth3", "c:eth1"]
