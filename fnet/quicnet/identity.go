package quicnet

import (
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"math/big"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/stakemesh/stakemesh/stake"
)

// alpn never changes: the versions are in the greeting, where a mismatch can be named.
const alpn = "stakemesh"

// newTLSConfig returns the settings with which a relay proves its key and has
// the peer prove one. A certificate is only the key's envelope: TLS checks that
// the peer holds the key, and the directory says whose it is.
func newTLSConfig(key crypto.Signer) (*tls.Config, error) {
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1),
		NotBefore:    time.Unix(0, 0),
		NotAfter:     time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC),
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return nil, fmt.Errorf("making a certificate: %w", err)
	}
	return &tls.Config{
		MinVersion:   tls.VersionTLS13,
		NextProtos:   []string{alpn},
		Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: key}},
		// What relays say is public, so the 2 kB of a post-quantum key exchange
		// would protect nothing.
		CurvePreferences:       []tls.CurveID{tls.X25519},
		SessionTicketsDisabled: true,
		ClientAuth:             tls.RequireAnyClientCert,
		InsecureSkipVerify:     true, // there is no authority: see VerifyConnection
		VerifyConnection: func(state tls.ConnectionState) error {
			_, err := keyOf(state)
			return err
		},
	}, nil
}

// pinned returns settings that accept only one key.
func pinned(base *tls.Config, want stake.RelayKey) *tls.Config {
	config := base.Clone()
	config.VerifyConnection = func(state tls.ConnectionState) error {
		got, err := keyOf(state)
		if err == nil && got != want {
			return fmt.Errorf("%w: it shows %s", ErrWrongKey, got)
		}
		return err
	}
	return config
}

func keyOf(state tls.ConnectionState) (stake.RelayKey, error) {
	if len(state.PeerCertificates) == 1 {
		if key, ok := state.PeerCertificates[0].PublicKey.(ed25519.PublicKey); ok {
			return stake.RelayKey(key), nil
		}
	}
	return stake.RelayKey{}, errors.New("want one certificate, with an Ed25519 key")
}

// resetKey returns a secret that outlives the process, with which a restarted
// endpoint tells its peers that their connections are gone. Ed25519 signs one
// text the same way each time, and this signature is never shown.
func resetKey(key crypto.Signer) (*quic.StatelessResetKey, error) {
	signature, err := key.Sign(rand.Reader, []byte("stakemesh stateless reset"), crypto.Hash(0))
	if err != nil {
		return nil, fmt.Errorf("signing with the key: %w", err)
	}
	secret := quic.StatelessResetKey(sha256.Sum256(signature))
	return &secret, nil
}
