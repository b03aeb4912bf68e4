/* A FIDO2 security key in software, as a provider that OpenSSH loads. Its key handle is the private key.
 * It reports a touch only for a key that was made to need one, and adds a line to $TOUCHES for each. */

#include <openssl/core_names.h>
#include <openssl/ec.h>
#include <openssl/evp.h>
#include <openssl/sha.h>
#include <openssl/x509.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { P256 = 0, USER_PRESENT = 1, FAILED = -1, UNSUPPORTED = -2 };

struct bytes {
    uint8_t *data;
    size_t length;
};

struct enrolment {
    uint8_t flags;
    struct bytes public_key, handle, signature, certificate, authenticator_data;
};

struct assertion {
    uint8_t flags;
    uint32_t counter;
    struct bytes r, s;
};

static struct bytes copy(const uint8_t *data, size_t length) {
    return (struct bytes){memcpy(malloc(length), data, length), length};
}

static struct bytes number(const BIGNUM *value) {
    uint8_t data[32];
    return copy(data, BN_bn2bin(value, data));
}

uint32_t sk_api_version(void) { return 0x000a0000; }

int sk_enroll(uint32_t algorithm, const uint8_t *challenge, size_t challenge_length, const char *application,
              uint8_t flags, const char *pin, void *options, struct enrolment **out) {
    EVP_PKEY *key = algorithm == P256 ? EVP_EC_gen("P-256") : EVP_PKEY_Q_keygen(NULL, NULL, "ED25519");
    uint8_t public_key[65], *handle = NULL;
    size_t length;
    if (!key || !EVP_PKEY_get_octet_string_param(key, OSSL_PKEY_PARAM_PUB_KEY, public_key, 65, &length))
        return FAILED;
    int handle_length = i2d_PrivateKey(key, &handle);
    if (handle_length <= 0) return FAILED;
    *out = calloc(1, sizeof **out);
    **out = (struct enrolment){flags, copy(public_key, length), copy(handle, handle_length), copy(public_key, 1)};
    return 0;
}

int sk_sign(uint32_t algorithm, const uint8_t *message, size_t message_length, const char *application,
            const uint8_t *handle, size_t handle_length, uint8_t flags, const char *pin, void *options,
            struct assertion **out) {
    EVP_PKEY *key = d2i_PrivateKey(algorithm == P256 ? EVP_PKEY_EC : EVP_PKEY_ED25519, NULL, &handle, handle_length);
    uint8_t signed_data[69] = {[32] = flags & USER_PRESENT, [35] = 1, [36] = 2}, signature[80];
    size_t length = sizeof signature;
    SHA256((const uint8_t *)application, strlen(application), signed_data);
    SHA256(message, message_length, signed_data + 37);
    EVP_MD_CTX *context = EVP_MD_CTX_new();
    if (!key || EVP_DigestSignInit(context, NULL, algorithm == P256 ? EVP_sha256() : NULL, NULL, key) != 1 ||
        EVP_DigestSign(context, signature, &length, signed_data, sizeof signed_data) != 1)
        return FAILED;
    *out = calloc(1, sizeof **out);
    **out = (struct assertion){signed_data[32], 0x0102, copy(signature, length)};
    if (algorithm == P256) {
        const uint8_t *der = signature;
        ECDSA_SIG *pair = d2i_ECDSA_SIG(NULL, &der, length);
        if (!pair) return FAILED;
        (*out)->r = number(ECDSA_SIG_get0_r(pair));
        (*out)->s = number(ECDSA_SIG_get0_s(pair));
    }
    FILE *touches = fopen(getenv("TOUCHES"), "a");
    return touches && fputs("touched\n", touches) >= 0 && fclose(touches) == 0 ? 0 : FAILED;
}

int sk_load_resident_keys(const char *pin, void *options, void *keys, size_t *count) { return UNSUPPORTED; }
