name: frr-sparse6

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
    p1: {image: phloem, binds: ["p1.yml:/etc/phloem/phloem.yml:ro"]}
    f2: {image: phloem-frr, binds: ["f2.conf:/etc/frr/frr.conf:ro"]}
    p3: {image: phloem, binds: ["p3.yml:/etc/phloem/phloem.yml:ro"]}
    f4: {image: phloem-frr, binds: ["f4.conf:/etc/frr/frr.conf:ro"]}
    h1:
      image: phloem-host
      exec:
        - ip -6 address add 2001:db8:1::10/64 dev eth1
        - ip -6 route add default via 2001:db8:1::1
    h2:
      image: phloem-host
      exec:
        - ip -6 address add 2001:db8:2::10/64 dev eth1
        - ip -6 route add default via 2001:db8:2::1
    h4:
      image: phloem-host
      exec:
        - ip -6 address add 2001:db8:4::10/64 dev eth1
        - ip -6 route add default via 2001:db8:4::1

  links:
    - {endpoints: ["p1:eth1", "f2:eth1"], mtu: 1500}
    - {endpoints: ["f2:eth2", "p3:eth1"], mtu: 1500}
    - {endpoints: ["p3:eth2", "f4:eth1"], mtu: 1500}
    - {endpoints: ["f4:eth2", "p1:eth2"], mtu: 1500}
    - {endpoints: ["p1:eth3", "h1:eth1"], mtu: 1500}
    - {endpoints: ["f2:eth3", "h2:eth1"], mtu: 1500}
    - {endpoints: ["f4:eth3", "h4:eth1"], mtu: 1500}
