// Package httpguard serves HTTP so that neither another web site nor a careless client can do harm:
// it checks Host, Origin and a token, and bounds connections and the time that each may idle.
package httpguard

import (
	"crypto/sha256"
	"crypto/subtle"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
)

// A Guard decides which requests reach a handler.
type Guard struct {
	// Token, if set, must come as a bearer token or as the password of basic authentication,
	// which is how a browser sends it.
	Token string
	// Public lists the paths that need no token.
	Public []string
	// AnyHost lifts the rule that Host names loopback. That rule stops DNS rebinding, and is
	// needless only behind a Token.
	AnyHost bool
}

// Wrap returns next behind the guard.
func (g Guard) Wrap(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("X-Frame-Options", "DENY")
		switch {
		case !g.AnyHost && !namesLoopback(r.Host):
			refuse(w, http.StatusForbidden, "forbidden", fmt.Sprintf("foreign Host %q: use localhost or 127.0.0.1", r.Host))
		case crossSite(r):
			refuse(w, http.StatusForbidden, "forbidden", "foreign Origin: only this server's own pages may call it")
		case g.Token != "" && !slices.Contains(g.Public, r.URL.Path) && !g.hasToken(r):
			w.Header().Set("WWW-Authenticate", `Basic realm="transnet: any name, and the API token as password"`)
			refuse(w, http.StatusUnauthorized, "unauthorized", "the API token is missing or wrong: pass --api-token, or send it as a bearer token")
		default:
			next.ServeHTTP(w, r)
		}
	})
}

func namesLoopback(hostport string) bool {
	host, _, err := net.SplitHostPort(hostport)
	if err != nil {
		host = strings.Trim(hostport, "[]")
	}
	ip, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || err == nil && ip.IsLoopback()
}

// crossSite reports whether a browser sent r for another site. Following a link to the front
// page is harmless, and is let through.
func crossSite(r *http.Request) bool {
	if origin := r.Header.Get("Origin"); origin != "" {
		u, err := url.Parse(origin)
		return err != nil || u.Host == "" || !strings.EqualFold(u.Host, r.Host)
	}
	site := r.Header.Get("Sec-Fetch-Site")
	link := r.Method == http.MethodGet && r.URL.Path == "/" && r.Header.Get("Sec-Fetch-Mode") == "navigate"
	return (site == "cross-site" || site == "same-site") && !link
}

func (g Guard) hasToken(r *http.Request) bool {
	_, given, ok := r.BasicAuth()
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); !ok && strings.EqualFold(scheme, "Bearer") {
		given = token
	}
	// Hashing first keeps the token's length out of the timing too.
	got, want := sha256.Sum256([]byte(given)), sha256.Sum256([]byte(g.Token))
	return subtle.ConstantTimeCompare(got[:], want[:]) == 1
}

func refuse(w http.ResponseWriter, status int, code, message string) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(struct {
		Error string `json:"error"`
		Code  string `json:"code"`
	}{message, code})
}
