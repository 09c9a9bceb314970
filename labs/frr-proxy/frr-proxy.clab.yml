name: frr-proxy

topology:
  defaults:
    kind: linux
    network-mode: none
    image-pull-policy: Never
    privileged: false
    cap-add: [NET_ADMIN, SYS_ADMIN]

  nodes:
    f1: {image: phloem-frr, binds: ["f1.conf:/etc/frr/frr.conf:ro"]}
    p2: {image: phloem, binds: ["p2.yml:/etc/phloem/phloem.yml:ro"]}
    studio:
      image: phloem-host
      exec:
        - ip address add 10.1.0.10/24 dev eth1
        - ip route add default via 10.1.0.1
    tv:
      image: phloem-host
      exec:
        - ip address add 10.2.0.10/24 dev eth1
        - ip route add default via 10.2.0.1

  links:
    - {endpoints: ["f1:eth1", "studio:eth1"], mtu: 1500}
    - {endpoints: ["f1:eth2", "p2:eth1"], mtu: 1500}
    - {endpoints: ["f1:eth3", "p2:eth3"], mtu: 1500}
    - {endpoints: ["p2:eth2", "tv:eth1"], mtu: 1500}
