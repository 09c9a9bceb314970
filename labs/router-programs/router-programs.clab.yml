name: router-programs

topology:
  defaults:
    kind: linux
    network-mode: none
    image-pull-policy: Never
    privileged: false
    cap-add: [NET_ADMIN, SYS_ADMIN]
    # A container starts with IPv6 disabled, and a router in it cannot set a sysctl.
    sysctls: {net.ipv4.ip_forward: 1, net.ipv6.conf.all.disable_ipv6: 0, net.ipv6.conf.all.forwarding: 1}

  nodes:
    # A router sends and joins on the interface of the first address that its commands give it.
    r1:
      image: phloem
      binds: ["r1.yml:/etc/phloem/phloem.yml:ro"]
      exec: [ip address add 10.255.0.1/32 dev lo, ip -6 address add 2001:db8:ff::1/128 dev lo]
    r2: {image: phloem, binds: ["r2.yml:/etc/phloem/phloem.yml:ro"]}
    r3:
      image: phloem-host # the router's own image has only BusyBox's ip
      cmd: phloem run
      labels: {phloem.role: phloem}
      binds: ["r3.yml:/etc/phloem/phloem.yml:ro"]
      exec: [ip address add 10.3.0.1/24 dev eth2, ip -6 address add 2001:db8:3::1/64 dev eth2 nodad]
    h2:
      image: phloem-host
      exec: [ip address add 10.2.0.10/24 dev eth1, ip -6 address add 2001:db8:2::10/64 dev eth1 nodad]
    h3:
      image: phloem-host
      exec: [ip address add 10.3.0.10/24 dev eth1, ip -6 address add 2001:db8:3::10/64 dev eth1 nodad]

  links:
    - endpoints: ["r1:eth1", "r2:eth1"]
    - endpoints: ["r2:eth2", "r3:eth1"]
    - endpoints: ["r2:eth3", "h2:eth1"]
    - endpoints: ["r3:eth2", "h3:eth1"]
