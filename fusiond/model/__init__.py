"""The propagation model, written once.

    mean = power + gain − 10·α·log10 d − attenuation·d − slabs − antenna loss + map
    link = mean + shadowing
    reading = 10·log10(floor + Σ 10^(link / 10)) + fading

Each term has a neutral value, and with all of them neutral this is the model of Zandi and Mathar.
The functions take numpy arrays in Python, and lanes in a kernel.
"""
