name: ssm6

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
      exec:
        - ip -6 route add 2001:db8::/32 via fe80::2 dev eth1
    r2:
      image: phloem
      binds: ["r2.yml:/etc/phloem/phloem.yml:ro"]
      exec:
        - ip -6 route add 2001:db8:1::/48 via fe80::1 dev eth1
        - ip -6 route add 2001:db8:3::/48 via fe80::3 dev eth2
        - ip -6 route add 2001:db8:4::/48 via fe80::4 dev eth3
    r3:
      image: phloem
      binds: ["r3.yml:/etc/phloem/phloem.yml:ro"]
      exec:
        - ip -6 route add 2001:db8::/32 via fe80::2 dev eth1
    r4:
      image: phloem
      binds: ["r4.yml:/etc/phloem/phloem.yml:ro"]
      exec:
        - ip -6 route add 2001:db8::/32 via fe80::2 dev eth1
    wanted:
      image: phloem-host
      exec:
        - ip -6 address add 2001:db8:1::10/64 dev eth1
        - ip -6 route add default via 2001:db8:1::1
    other:
      image: phloem-host
      exec:
        - ip -6 address add 2001:db8:1:1::10/64 dev eth1
        - ip -6 route add default via 2001:db8:1:1::1
    stray:
      image: phloem-host
      exec:
        - ip -6 address add 2001:db8:4::10/64 dev eth1
        - ip -6 route add default via 2001:db8:4::1
    h1:
      image: phloem-host
      exec:
        - ip -6 address add 2001:db8:3:1::10/64 dev eth1
        - ip -6 route add default via 2001:db8:3:1::1
    old:
      image: phloem-host
      sysctls: {net.ipv6.conf.all.force_mld_version: 1}
      exec:
        - ip -6 address add 2001:db8:3:2::10/64 dev eth1
        - ip -6 route add default via 2001:db8:3:2::1
    any:
      image: phloem-host
      exec:
        - ip -6 address add 2001:db8:3:3::10/64 dev eth1
        - ip -6 route add default via 2001:db8:3:3::1

  links:
    - endpoints: ["r1:eth1", "r2:eth1"]
    - endpoints: ["r2:eth2", "r3:eth1"]
    - endpoints: ["r2:eth3", "r4:eth1"]
    - endpoints: ["r1:eth2", "wanted:eth1"]
    - endpoints: ["r1:eth3", "other:eth1"]
    - endpoints: ["r3:eth2", "h1:eth1"]
    - endpoints: ["r3:eth3", "old:eth1"]
    - endpoints: ["r3:eth4", "any:eth1"]
    - endpoints: ["r4:eth2", "stray:eth1"]
