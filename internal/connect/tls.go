package connect

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"strings"
)

// configureTLS completes the config that go-redis made, which is nil without TLS.
func (t *target) configureTLS(config *tls.Config) error {
	if config == nil {
		return nil
	}
	// When empty, each server of a Cluster or Sentinel group is checked against its own host.
	config.ServerName = t.own[paramServerName]

	if path := t.own[paramCA]; path != "" {
		authorities, err := readCertificates(path)
		if err != nil {
			return fmt.Errorf("%s: %w", paramCA, err)
		}
		config.RootCAs = x509.NewCertPool()
		for _, authority := range authorities {
			config.RootCAs.AddCert(authority)
		}
	}

	if t.own[paramCert] == "" && t.own[paramKey] == "" {
		return nil
	}
	identity, err := readIdentity(t.own[paramCert], t.own[paramKey])
	if err != nil {
		return err
	}
	config.Certificates = []tls.Certificate{identity}
	return nil
}

func readIdentity(certPath, keyPath string) (tls.Certificate, error) {
	if certPath == "" {
		return tls.Certificate{}, fmt.Errorf("%s needs %s", paramKey, paramCert)
	}
	chain, err := readCertificates(certPath)
	if err != nil {
		return tls.Certificate{}, fmt.Errorf("%s: %w", paramCert, err)
	}
	var chainPEM []byte
	for _, cert := range chain {
		chainPEM = append(chainPEM, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert.Raw})...)
	}

	key, err := readKey(cmp.Or(keyPath, certPath))
	if err != nil && keyPath == "" {
		return tls.Certificate{}, fmt.Errorf("%s, without %s: %w", paramCert, paramKey, err)
	}
	if err != nil {
		return tls.Certificate{}, fmt.Errorf("%s: %w", paramKey, err)
	}

	identity, err := tls.X509KeyPair(chainPEM, pem.EncodeToMemory(key))
	if err != nil {
		return tls.Certificate{}, fmt.Errorf("%s and %s: %w", paramCert, paramKey, err)
	}
	return identity, nil
}

func readCertificates(path string) ([]*x509.Certificate, error) {
	blocks, err := readPEM(path)
	if err != nil {
		return nil, err
	}
	var certs []*x509.Certificate
	for _, block := range blocks {
		if block.Type != "CERTIFICATE" {
			continue
		}
		cert, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			return nil, fmt.Errorf("certificate %d is damaged: %w", len(certs)+1, err)
		}
		certs = append(certs, cert)
	}
	if len(certs) == 0 {
		return nil, fmt.Errorf("the file has no CERTIFICATE block; its first is %s", blocks[0].Type)
	}
	return certs, nil
}

func readKey(path string) (*pem.Block, error) {
	blocks, err := readPEM(path)
	if err != nil {
		return nil, err
	}
	for _, block := range blocks {
		if strings.HasPrefix(block.Type, "ENCRYPTED") || block.Headers["DEK-Info"] != "" {
			return nil, errors.New("the private key is encrypted; decrypt it with `openssl pkey -in FILE -out NEW`")
		}
		if strings.HasSuffix(block.Type, "PRIVATE KEY") {
			return block, nil
		}
	}
	return nil, fmt.Errorf("the file has no PRIVATE KEY block; its first is %s", blocks[0].Type)
}
