package natlab

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"math/big"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/trans-net/transnet/internal/testenv"
	"github.com/trans-net/transnet/node"
)

// nginxConfig has the server block of docs/operating/deploying.md. The rest keeps nginx in one process and one directory.
const nginxConfig = `daemon off; master_process off; user root; pid nginx.pid; events {}
http {
  access_log off;
  client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .; uwsgi_temp_path .; scgi_temp_path .;
  server {
    listen 443 ssl;
    ssl_certificate cert.pem;
    ssl_certificate_key key.pem;
    location / {
      proxy_pass http://127.0.0.1:4713;
      proxy_http_version 1.1;
      proxy_set_header Upgrade $http_upgrade;
      proxy_set_header Connection upgrade;
    }
  }
}`

// reverseProxy starts nginx on a machine, and returns the file of its self-signed certificate.
func (m *machine) reverseProxy() string {
	t, dir := m.t, m.t.TempDir()
	nginx := testenv.Tool(t, "nginx", "/usr/sbin/nginx")
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	noError(t, err)
	template := &x509.Certificate{SerialNumber: big.NewInt(1), NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.ParseIP(m.ip)}}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	noError(t, err)
	secret, err := x509.MarshalPKCS8PrivateKey(key)
	noError(t, err)
	for name, content := range map[string][]byte{
		"cert.pem":   pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}),
		"key.pem":    pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: secret}),
		"nginx.conf": []byte(nginxConfig),
	} {
		noError(t, os.WriteFile(filepath.Join(dir, name), content, 0o600))
	}
	cmd := m.command(nginx, "-p", dir, "-c", "nginx.conf", "-e", "stderr")
	cmd.Stderr = t.Output()
	noError(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	return filepath.Join(dir, "cert.pem")
}

func onlyPort443(t *testing.T, internet *machine, binary string) {
	front := internet.public(70)
	trusted := "SSL_CERT_FILE=" + front.reverseProxy()
	proxied := fmt.Sprintf("/ip4/%s/tcp/443/wss", front.ip)
	server := front.run(binary,
		"--listen", "/ip4/0.0.0.0/tcp/4711", "--listen", "/ip4/127.0.0.1/tcp/4713/ws",
		"--announce", fmt.Sprintf("/ip4/%s/tcp/4711", front.ip), "--announce", proxied)
	other := internet.public(71).run(binary, server.via(server.ip)...)

	router := internet.public(80).nat(portPreserving)
	router.sh(`nft 'add chain ip wall through { type filter hook forward priority 0; policy drop; };
		add rule ip wall through ct state established accept; add rule ip wall through iifname "lan" tcp dport 443 accept'`)
	office := router.home()
	office.env = []string{trusted}
	walled := office.run(binary, "--bootstrap", proxied+"/p2p/"+server.id)
	within(t, time.Minute, "one ring", func() error {
		return errors.Join(oneRing(server, other, walled), linked(other, walled, node.Relayed))
	})
	noError(t, errors.Join(exchange(walled, other), walled.is(node.ReachRelayed)))
}
