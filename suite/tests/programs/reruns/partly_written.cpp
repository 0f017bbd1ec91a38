// Correct code that loads, copies and combines unwritten bytes, or has data that equals a fill.
#include <algorithm>
#include <bitset>
#include <csetjmp>
#include <csignal>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <random>
#include <string>
#include <sys/mman.h>
#include <variant>
#include <vector>

static volatile long effects;

__attribute__((noinline)) static void effect() { effects = effects + 1; }

template <class T> __attribute__((noinline)) T *hide(T *pointer) {
    __asm__ volatile("" : "+r"(pointer) : : "memory");
    return pointer;
}

template <class T> T *unwritten(size_t count = 1) { return hide(static_cast<T *>(malloc(count * sizeof(T)))); }

struct Flags {
    unsigned char low : 1, middle : 3, spare : 2, top : 2;
    unsigned char gap : 7, sign : 1;
    unsigned wide : 12, rest : 20;
};

static void bit_fields() {
    for (unsigned value = 0; value < 4096; value++) {
        Flags *f = unwritten<Flags>(4);
        f[0].low = value, f[1].middle = value, f[2].top = value, f[3].sign = value, f[0].wide = value;
        f = hide(f);
        if (f[0].low) effect();
        if (f[1].middle == 2) effect();
        if (f[1].middle > 3) effect();
        if (f[2].top) effect();
        if (f[2].top > 1) effect();
        if (f[3].sign) effect();
        if (f[0].wide == 77) effect();
        free(f);
    }
}

// Each of the two objects completes one of the fills.
static void opposite_bit_fields() {
    struct Pair {
        unsigned char first : 1, second : 1;
    };
    for (volatile int round = 0; round < 2; round = round + 1) {
        Pair *pair = unwritten<Pair>();
        pair->first = round, pair->second = !round;
        if (hide(pair)->first) effect();
        free(pair);
    }
}

template <class T> __attribute__((noinline)) std::optional<T> pass(const std::optional<T> &value) { return value; }

template <class T> __attribute__((noinline)) void optionals() {
    for (int round = 0; round < 4; round++) {
        auto *value = hide(new (unwritten<std::optional<T>>()) std::optional<T>);
        if (round % 2) *value = T(round);
        value = hide(value);
        if (*value && **value > T(2)) effect();
        if (*value == T(3)) effect();
        if (value->value_or(T(1)) == T(3)) effect();
        if (auto copy = pass(*value)) effects = effects + long(*copy);
        if (pass(*value) == *value) effect();
        free(value);
    }
}

struct Padded {
    char tag;
    long number;
    short small;
};

static void library_types() {
    std::vector<std::variant<char, long, std::string, Padded>> variants;
    std::vector<std::string> words;
    std::map<std::string, std::function<int(int)>> functions;
    std::vector<Padded> padded;
    for (int i = 0; i < 300; i++) {
        words.push_back(std::string(i % 20, char('a' + i % 26)));
        variants.emplace_back(char(i)), variants.emplace_back(words.back()), variants.emplace_back(Padded{1, i, 2});
        functions[words.back()] = [step = char(i)](int value) { return value + step; };
        Padded *one = unwritten<Padded>();
        one->tag = char(i), one->number = i * 7919 % 101, one->small = short(i);
        padded.push_back(*hide(one));
        free(one);
    }
    std::sort(words.begin(), words.end());
    std::sort(padded.begin(), padded.end(), [](auto a, auto b) { return a.tag != b.tag ? a.tag < b.tag : a.small < b.small; });
    for (auto copy : variants)
        if (auto *letter = std::get_if<char>(&copy); letter && *letter == 'x') effect();
    for (auto &word : words)
        if (functions[word](1) > 5 || word.find('q') != word.npos) effect();
    for (int length = 1; length < 70; length++)
        for (bool bit : {false, true}) {
            std::vector<bool> bits;
            for (int i = 0; i < length; i++) bits.push_back(bit);
            std::vector<bool> copy = *hide(&bits);
            if (copy[0]) effect();
            if (copy.back() && copy == bits) effect();
        }
}

static void word_at_a_time() {
    for (size_t length = 0; length < 24; length++) {
        uint64_t *words = unwritten<uint64_t>(4);
        memset(words, 'x', length);
        reinterpret_cast<char *>(words)[length] = 0;
        for (uint64_t *at = hide(words); !((*at - 0x0101010101010101) & ~*at & 0x8080808080808080); at++) effect();
        free(words);
    }
}

static void data_like_a_fill() {
    std::random_device random;
    for (unsigned byte = 0; byte < 256; byte++) {
        uint64_t *word = unwritten<uint64_t>();
        *word = byte * 0x0101010101010101u;
        if (*hide(word) == 5) effect();
        if (*hide(reinterpret_cast<unsigned char *>(word)) == 5) effect();
        *word = random();
        if (*hide(reinterpret_cast<unsigned char *>(word)) == 5) effect();
        free(word);
    }
    unsigned char *coin = unwritten<unsigned char>();
    *coin = random();
    if (*hide(coin) & 1) effect();
    if (*hide(coin) & 4) effect();
    free(coin);
}

// A probe reads before the instruction does.
static void handled_fault() {
    static sigjmp_buf back;
    int *closed = static_cast<int *>(mmap(nullptr, 4096, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
    signal(SIGSEGV, [](int) { siglongjmp(back, 1); });
    if (!sigsetjmp(back, 1) && *hide(closed) == 3) effect();
    signal(SIGSEGV, SIG_DFL);
}

int main() {
    bit_fields();
    opposite_bit_fields();
    optionals<bool>(), optionals<char>(), optionals<short>(), optionals<int>(), optionals<long>(), optionals<double>();
    library_types();
    word_at_a_time();
    data_like_a_fill();
    handled_fault();
    puts("done");
}
