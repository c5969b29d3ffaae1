#include "tls.hpp"

#include <algorithm>
#include <array>
#include <cctype>
#include <filesystem>
#include <fstream>
#include <initializer_list>
#include <optional>
#include <sstream>
#include <string_view>
#include <system_error>

#include "refusal.hpp"

namespace bmdr::detail {
namespace {

// gRPC would take an empty CA to mean the system's roots, and a half-written one for a whole.
std::optional<std::string> read_pem(const std::string& path) {
  if (path.empty()) return "";
  std::ostringstream contents;
  contents << std::ifstream(path).rdbuf();
  std::string pem = contents.str();
  const std::size_t begin = pem.rfind("-----BEGIN"), end = pem.find("-----END", begin);
  const std::size_t close = end == std::string::npos ? end : pem.find("-----", end + 5);
  if (close == std::string::npos || pem.find("\n-", close) != std::string::npos) {
    return std::nullopt;
  }
  return pem;
}

bool is_in_a_name(unsigned char letter) {
  return std::isalnum(letter) || std::string_view("._:-").find(static_cast<char>(letter)) < 4;
}

}  // namespace

TlsFiles::TlsFiles(const bmdr_settings& settings)
    : is_on(settings.tls || settings.tls_ca || settings.tls_cert || settings.tls_server_name) {
  if ((settings.tls_cert == nullptr) != (settings.tls_key == nullptr)) {
    refuse("tls: give tls_cert and tls_key together");
  }
  if (settings.tls_server_name != nullptr) {
    server_name = settings.tls_server_name;
    if (server_name.empty() || !std::all_of(server_name.begin(), server_name.end(), is_in_a_name)) {
      refuse("tls_server_name: expected a host's name or number, got '", server_name, "'");
    }
  }
  const std::array names = {"tls_ca", "tls_key", "tls_cert"};
  const std::array given = {settings.tls_ca, settings.tls_key, settings.tls_cert};
  for (std::size_t i = 0; i < given.size(); ++i) {
    if (given[i] == nullptr) continue;
    std::error_code ignored;
    paths_[i] = std::filesystem::absolute(given[i], ignored);
    pems[i] = read_pem(paths_[i]).value_or("");
    if (pems[i].empty()) refuse(names[i], ": '", given[i], "' is not a readable, whole PEM file");
  }
}

bool TlsFiles::refresh() {
  decltype(pems) now;
  for (std::size_t i = 0; i < pems.size(); ++i) {
    auto pem = read_pem(paths_[i]);
    if (!pem) return false;
    now[i] = std::move(*pem);
  }
  pems.swap(now);
  return pems != now;
}

std::string TlsFiles::explained(const std::string& details) const {
  std::string lower = details;
  for (char& letter : lower) {
    letter = static_cast<char>(std::tolower(static_cast<unsigned char>(letter)));
  }
  const auto says = [&](std::initializer_list<const char*> any) {
    return std::any_of(any.begin(), any.end(),
                       [&](const char* words) { return lower.find(words) != std::string::npos; });
  };
  if (!says({"failed to connect", "all backends failing"})) return details;
  const bool hung_up = says({"socket closed", "end of tcp stream", "reset by peer", "broken pipe",
                             "endpoint closing", "http1.x server", "tsi_", "handshake"});
  const char* cause = nullptr;
  if (says({"peer name", "hostname verification"})) {
    cause = "the server's certificate is for another name; give that as tls_server_name";
  } else if (!hung_up) {
    return details;
  } else if (!is_on) {
    cause = "the server hung up: it probably requires TLS, and this client does not use it";
  } else if (says({"ssl handshake failed", "certificate_verify_failed"})) {
    cause =
        "the server's certificate has expired, or is not from an authority in tls_ca; or the "
        "server does not use TLS";
  } else if (paths_[2].empty()) {
    cause = "the server hung up: it probably requires a client certificate, or does not use TLS";
  } else {
    cause = "the server hung up: this client's certificate has probably expired, or is not trusted";
  }
  return cause + (" (" + details + ")");
}

}  // namespace bmdr::detail
