name: urd

topology:
  defaults:
    kind: linux
    network-mode: none
    image-pull-policy: Never
    privileged: false
    cap-add: [NET_ADMIN, SYS_ADMIN]

  nodes:
    r1: {image: phloem, binds: ["r1.yml:/etc/phloem/phloem.yml:ro"]}
    r2: {image: phloem, binds: ["r2.yml:/etc/phloem/phloem.yml:ro"]}
    news:
      image: phloem-host
      exec:
        - ip address add 10.1.0.10/24 dev eth1
        - ip route add default via 10.1.0.1
    sport:
      image: phloem-host
      exec:
        - ip address add 10.1.1.10/24 dev eth1
        - ip route add default via 10.1.1.1
    v2:
      image: phloem-host
      sysctls: {net.ipv4.conf.all.force_igmp_version: 2}
      exec:
        - ip address add 10.2.1.10/24 dev eth1
        - ip route add default via 10.2.1.1
    v1:
      image: phloem-host
      sysctls: {net.ipv4.conf.all.force_igmp_version: 1}
      exec:
        - ip address add 10.2.2.10/24 dev eth1
        - ip route add default via 10.2.2.1
    plain:
      image: phloem-host
      sysctls: {net.ipv4.conf.all.force_igmp_version: 2}
      exec:
        - ip address add 10.2.3.10/24 dev eth1
        - ip route add default via 10.2.3.1

  links:
    - endpoints: ["r1:eth1", "r2:eth1"]
    - endpoints: ["r1:eth2", "news:eth1"]
    - endpoints: ["r1:eth3", "sport:eth1"]
    - endpoints: ["r2:eth2", "v2:eth1"]
    - endpoints: ["r2:eth3", "v1:eth1"]
    - endpoints: ["r2:eth4", "plain:eth1"]
